"""Reading a historian's export: slow rows, which may be stored on change and may list their tags."""
