"""Reports and statements that are made from a site's history."""
