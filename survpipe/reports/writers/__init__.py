"""From a document to files."""

DOCUMENTS = {
    "docx": ("report.docx", f"{__name__}.word.body:write_word"),
    "xlsx": ("tables.xlsx", f"{__name__}.workbook:write_workbook"),
}
"""The file and the writer of each format beside the page. A writer is imported only if it is asked for."""
