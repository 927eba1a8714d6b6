"""REST, web pages, reports, plant interfaces and the command line."""
