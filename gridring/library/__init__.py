"""The functions and classes that `import gridring` offers. The CLI commands call them too."""
