"""Files in and out: models, shots and wavelets as labelled arrays in metres and seconds."""

from daskfwi.formats.files import shot_files
from daskfwi.formats.models import read_model

__all__ = ["read_model", "shot_files"]
