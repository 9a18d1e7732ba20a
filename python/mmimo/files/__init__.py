"""Reading and writing plans and gains."""

from mmimo.files.exports import export_plan
from mmimo.files.gains.reader import GainTable, design_pilots_from_file, load_gains

__all__ = ["GainTable", "design_pilots_from_file", "export_plan", "load_gains"]
