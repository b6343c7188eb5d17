"""What runs where a site's entries are: `summarizing` a study, and `scoring` a patient.

`people` links and describes each person's scans. `apart` keeps summaries from showing a few people,
by a `record` that is keyed with a secret.
"""
