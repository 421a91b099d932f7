"""The functions and classes that `import gridring` offers. The commands call them too."""
