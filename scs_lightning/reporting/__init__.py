"""What a job shows: progress, results.csv, the summary, report.html and the loggers' charts."""
