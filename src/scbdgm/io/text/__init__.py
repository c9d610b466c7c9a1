"""From the bytes of a text file or workbook to rows, labels and numbers."""
