"""The actor that writes the site's measurements and events to the history database."""
