"""From text, a workbook or arrays to a `Table`."""
