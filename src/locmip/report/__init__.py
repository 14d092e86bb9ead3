"""Results for people: maps, charts, HTML pages, spreadsheets and data frames."""
