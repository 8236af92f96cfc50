"""The one query layer behind the command line, the API and the pages. Rows are in US units."""
