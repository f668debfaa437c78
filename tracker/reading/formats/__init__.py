"""Turning text, a workbook or arrays into a `DataTable` of cells."""
