"""The kinds of job. A new one implements `fleet.Job`, and takes a line here."""

from trigpoint.deploy import corridor_fleet, rover_fleet, survey_fleet
from trigpoint.deploy.corridor_fleet import CorridorJob
from trigpoint.deploy.fleet import Job
from trigpoint.deploy.rover_fleet import RoverJob
from trigpoint.deploy.survey_fleet import SurveyJob

JOBS: dict[str, type[Job]] = {job.kind: job for job in (SurveyJob, RoverJob, CorridorJob)}
HARDWARE = {
    "survey": survey_fleet.hardware_fleet,
    "rover": rover_fleet.hardware_fleet,
    "corridor": corridor_fleet.hardware_fleet,
}
