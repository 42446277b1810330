"""Tables as users save them: formats, column names, numbers and dates."""
