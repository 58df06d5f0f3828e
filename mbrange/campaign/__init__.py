"""Whole campaigns: the jobs that join the reading of files to the estimators and the reports."""
