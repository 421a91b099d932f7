"""The rules that share load among generators: priority, best-efficiency band and least fuel."""
