"""Blocking on Spark, for tables that outgrow one machine."""

from ._driver import block

__all__ = ["block"]
