"""Certificates for servers that the tests start."""

from datetime import UTC, datetime, timedelta
from functools import cache
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from batchpace_adapters.links.certificates import make_files

PASSWORD = "c0rrect-hörse"
SERVER_URI = "urn:test:plc"
PEM = serialization.Encoding.PEM


@cache
def _key(name):
    return rsa.generate_private_key(65537, 2048)


def _name(text):
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


class Pki:
    """An authority in `ca/`, a server that it has certified, and the agent's own pair."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "ca").mkdir()
        self.authority = self.issue("ca/ca", issuer="ca/ca")
        self.server = self.issue("server")
        self.server_key = folder / "server.key"
        self.server_key.write_bytes(
            _key("server").private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        )
        self.agent = {"certificate": folder / "agent.pem", "private_key": folder / "agent.key"}
        make_files(folder / "agent.pem", folder / "agent.der", folder / "agent.key", 30)
        (folder / "password").write_text(PASSWORD + "\n", encoding="utf-8")
        self.login = {"user": "agent", "password_file": folder / "password"}

    def issue(self, name, issuer="ca/ca", host="127.0.0.1", days=30):
        is_authority, now = name.startswith("ca/"), datetime.now(UTC)
        key = _key(name if is_authority else "server")
        names = [x509.UniformResourceIdentifier(SERVER_URI), x509.IPAddress(ip_address(host))]
        uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        certificate = (
            x509.CertificateBuilder(_name(issuer), _name(name), key.public_key(), x509.random_serial_number())
            .not_valid_before(now - timedelta(days=9))
            .not_valid_after(now + timedelta(days=days))
            .add_extension(x509.BasicConstraints(is_authority, None), critical=True)
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .sign(_key(issuer), hashes.SHA256())
        )
        (path := self.folder / f"{name}.pem").write_bytes(certificate.public_bytes(PEM))
        return path

    def revoking_the_server(self):
        """A folder with the authority and a revocation list."""
        now, serial = datetime.now(UTC), x509.load_pem_x509_certificate(self.server.read_bytes()).serial_number
        revoked = x509.RevokedCertificateBuilder(serial, now).build()
        listing = x509.CertificateRevocationListBuilder(_name("ca/ca"), now, now + timedelta(days=1), [], [revoked])
        (folder := self.folder / "revoked").mkdir(exist_ok=True)
        (folder / "ca.pem").write_bytes(self.authority.read_bytes())
        (folder / "ca.crl").write_bytes(listing.sign(_key("ca/ca"), hashes.SHA256()).public_bytes(PEM))
        return folder
