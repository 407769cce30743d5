"""Results for people: words, tables, maps and pages. Nothing here touches the store or serves a request."""
