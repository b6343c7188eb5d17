"""A site's folder and subject table become named entries. No HTTP."""
