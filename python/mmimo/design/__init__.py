"""Pilot design, one method to a file."""

from mmimo.design.designer import design_pilots

__all__ = ["design_pilots"]
