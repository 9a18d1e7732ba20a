"""Pilot design, one method to a file."""

from mmimo.design.changes import update_user
from mmimo.design.designer import design_pilots
from mmimo.design.sdp import relaxed_bound
from mmimo.design.sizing import pilots_needed

__all__ = ["design_pilots", "pilots_needed", "relaxed_bound", "update_user"]
