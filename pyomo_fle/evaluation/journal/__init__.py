"""The file that records each evaluation, and from which a run resumes."""
