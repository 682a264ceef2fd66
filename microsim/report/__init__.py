"""The toolkit that every feature reports with: results, pages, figure style and numbers."""
