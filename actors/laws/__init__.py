"""Pure mathematics: curves, SoC rules and scores. Nothing here imports the rest of the project."""
