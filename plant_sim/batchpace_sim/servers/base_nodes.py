"""The few standard nodes that a client needs. Loading all of them takes seconds, and a small PLC has as few."""

from pathlib import Path

from asyncua import ua
from asyncua.server.internal_server import InternalServer

_Class = ua.NodeClass

# Class, reference, type definition, and each parent's children. A parent comes before its children.
_TREE: list[tuple[ua.NodeClass, str, str, dict[str, str]]] = [
    (_Class.ObjectType, "HasSubtype", "", {"": "BaseObjectType", "BaseObjectType": "FolderType"}),
    (_Class.VariableType, "HasSubtype", "", {
        "": "BaseVariableType", "BaseVariableType": "BaseDataVariableType PropertyType",
    }),
    (_Class.ReferenceType, "HasSubtype", "", {
        "": "References",
        "References": "HierarchicalReferences NonHierarchicalReferences",
        "HierarchicalReferences": "Organizes HasChild",
        "HasChild": "Aggregates HasSubtype",
        "Aggregates": "HasComponent HasProperty",
        "NonHierarchicalReferences": "HasTypeDefinition",
    }),
    (_Class.DataType, "HasSubtype", "", {
        "": "BaseDataType", "BaseDataType": "Boolean Int16 Int32 Float Double String DateTime",
    }),
    (_Class.Object, "Organizes", "FolderType", {
        "": "RootFolder",
        "RootFolder": "ObjectsFolder TypesFolder ViewsFolder",
        "TypesFolder": "ObjectTypesFolder DataTypesFolder",
        "ObjectsFolder": "Server",
        "Server": "_ServerCapabilities",
        "Server_ServerCapabilities": "_OperationLimits",
    }),
    (_Class.Variable, "HasComponent", "BaseDataVariableType", {
        "Server": "_NamespaceArray _ServerArray _ServiceLevel _ServerStatus",
        "Server_ServerStatus": "_State _StartTime _CurrentTime _BuildInfo",
        "Server_ServerStatus_BuildInfo": (
            "_ProductUri _ProductName _ManufacturerName _SoftwareVersion _BuildNumber _BuildDate"
        ),
        "Server_ServerCapabilities_OperationLimits": "_MaxNodesPerRead _MaxNodesPerWrite _MaxMonitoredItemsPerCall",
    }),
]  # fmt: skip
# By how a variable's name ends. The others are strings.
_DATA_TYPES = {
    "Level": "Byte", "Status": "ServerStatusDataType", "State": "ServerState", "Info": "BuildInfo",
    "Time": "UtcTime", "Date": "UtcTime", "Read": "UInt32", "Write": "UInt32", "Call": "UInt32",
}  # fmt: skip


class SmallServer(InternalServer):  # type: ignore[misc]
    """An asyncua server core that starts in milliseconds."""

    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        items = [
            _item(node_class, reference, definition, parent, parent + child if child[0] == "_" else child)
            for node_class, reference, definition, family in _TREE
            for parent, children in family.items()
            for child in children.split()
        ]
        if refused := list(self.node_mgt_service.try_add_nodes(items, check=False)):
            raise RuntimeError(f"asyncua refused the standard node {refused[0].BrowseName.Name}")


def _item(node_class: ua.NodeClass, reference: str, definition: str, parent: str, name: str) -> ua.AddNodesItem:
    short = name.rpartition("_")[2].removesuffix("Folder")
    attributes = getattr(ua, f"{node_class.name}Attributes")(DisplayName=ua.LocalizedText(short))
    if node_class == _Class.Variable:
        attributes.DataType = _id(next((type_ for end, type_ in _DATA_TYPES.items() if short.endswith(end)), "String"))
        attributes.ValueRank = ua.ValueRank.OneDimension if short.endswith("Array") else ua.ValueRank.Scalar
    return ua.AddNodesItem(
        ParentNodeId=_id(parent),
        ReferenceTypeId=_id(reference),
        RequestedNewNodeId=_id(name),
        BrowseName=ua.QualifiedName(short),
        NodeClass=node_class,
        NodeAttributes=attributes,
        TypeDefinition=_id(definition),
    )


def _id(name: str) -> ua.NodeId:
    return ua.NodeId(getattr(ua.ObjectIds, name)) if name else ua.NodeId()
