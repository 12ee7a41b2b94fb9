"""A pack in everyday use, behind a cheap BMS. It shares no equation with the estimators' models."""
