"""Tables, figures and the page. Reads results and computes no statistics. Private."""
