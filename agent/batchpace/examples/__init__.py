"""The example plants that ship with Batchpace."""

from pathlib import Path

FOLDER = Path(__file__).parent
CASES = sorted(path.parent.name for path in FOLDER.glob("*/plant.yaml"))
