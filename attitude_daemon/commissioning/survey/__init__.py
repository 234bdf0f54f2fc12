"""Measuring where the antennas are (Lu 5.3.2 and 5.3.3), whether or not the vessel moves.

`samples` keeps a bounded choice of epochs. `lengths` finds each antenna's distance from a hub, without deciding on
any integers. With those distances `fixes` resolves the integers epoch by epoch, `shape` averages the positions, and
`frame` turns the shape into the user's axes.
"""

from attitude_daemon.commissioning.survey.procedure import Survey, survey, survey_of
from attitude_daemon.commissioning.survey.samples import NoSurvey, Sampler

__all__ = ["NoSurvey", "Sampler", "Survey", "survey", "survey_of"]
