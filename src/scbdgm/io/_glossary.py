"""Descriptions of the parameters that the readers share."""

TEXT = {
    "encoding": """
        The code page of text that is not UTF-8, UTF-16 or UTF-32, such as ``"cp1251"``. Western European text
        is read as cp1252 by default, with a logged warning.
    """,
    "sep": "The separator of a text table. By default a tab, semicolon, comma or space is detected.",
    "decimal": "The decimal mark of a text table. Needed only if no number in it shows which is meant.",
    "sheet": "The name of the sheet to read from an Excel workbook; by default the first with a list or a table.",
}
