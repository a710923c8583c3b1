"""Problems in spreadsheets: points, distances, stops and jobs."""
