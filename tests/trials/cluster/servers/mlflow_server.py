"""An MLflow server on PostgreSQL, with its artifacts on S3."""

import requests

from tests.trials.cluster.processes import LOOPBACK

BUCKET = "models"


def start(machine, s3):
    s3.create_dir(BUCKET)
    recipe = machine.recipe("MLflow server")
    # Its background jobs would take several more processes, and the product uses none.
    variables = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    variables |= recipe.variables("server's environment")
    command = [*recipe.command("server"), "--workers", "1"]
    server = machine.start(command, machine.new_folder("mlflow"), variables)
    server.wait_for_port(machine.ports["mlflow"])
    return Registry(f"http://{LOOPBACK}:{machine.ports['mlflow']}")


class Registry:
    """The registered models, through the server's REST interface."""

    def __init__(self, url):
        self._url = url
        requests.get(f"{url}/health", timeout=120).raise_for_status()

    def model_of(self, run_id):
        """The versions of the model that the run registered, and the champion among them."""
        (version,) = self._get("model-versions/search", filter=f"run_id = '{run_id}'")
        name = version["name"]
        versions = self._get("model-versions/search", filter=f"name = '{name}'")
        champion = self._get("registered-models/alias", name=name, alias="champion")
        return sorted(each["version"] for each in versions), champion["version"]

    def _get(self, path, **query):
        answer = requests.get(f"{self._url}/api/2.0/mlflow/{path}", query, timeout=120)
        answer.raise_for_status()
        (content,) = answer.json().values()
        return content
