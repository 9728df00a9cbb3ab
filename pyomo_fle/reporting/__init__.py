"""`report`: one HTML page about a solve, from its results or from its journal."""
