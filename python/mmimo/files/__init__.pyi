from mmimo.design.exports import export_plan as export_plan
from mmimo.design.from_file import design_pilots_from_file as design_pilots_from_file
from mmimo.files.gains.reader import GainTable as GainTable
from mmimo.files.gains.reader import load_gains as load_gains
