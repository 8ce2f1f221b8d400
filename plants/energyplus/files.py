"""Which layout a building's file has. Its content says, whatever its name."""

from pathlib import Path

from plants.energyplus.building_file import BuildingFile
from plants.energyplus.epjson import EpJson, is_json
from plants.energyplus.idf import Idf
from plants.text import read_text


def read_building(path: Path) -> BuildingFile:
    text = read_text(path)
    return EpJson(path, text) if is_json(text) else Idf(path, text)
