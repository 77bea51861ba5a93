"""Mediation reports: from files, through tallies of lines and their floors, to a waterfall for each slot."""

from wfstream.fit.reports.report import Report as Report
from wfstream.fit.reports.report import read_reports as read_reports
