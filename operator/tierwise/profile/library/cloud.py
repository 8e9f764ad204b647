"""The cloud's answers to a task's data, which give `cloudAccuracy` and the curves for sending up to it."""

from collections.abc import Callable, Mapping, Sequence

from tierwise.api.serving import class_names
from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.profile.library.accuracy import score
from tierwise.profile.library.candidates import Candidate
from tierwise.profile.library.draft import Draft
from tierwise.profile.library.trial import Answers, Respondent, answer_all
from tierwise.profile.queries.query import Dataset, Unsuitable
from tierwise.profile.scoring.scorer import Scorer
from tierwise.profile.serving.cloud import Endpoint


def measure_cloud(
    draft: Draft,
    endpoint: Endpoint,
    candidates: Sequence[Candidate],
    data: Mapping[str, Dataset],
    scorers: Mapping[str, Scorer],
    progress: Callable[[str], None],
) -> dict[str, Answers]:
    """Writes `cloudAccuracy` for each task with labels, and gives the answers by task."""
    answers = {}
    for task in (task for task in draft.library.spec.tasks if task.name in data):
        name, queries = task.name, data[task.name]
        serving = [candidate for candidate in candidates if name in candidate.model.accuracy]
        if not (serving and queries.labels):
            lack = "labels" if serving else "a model of the built-in runtime, which tells how to send its data"
            if serving and task.kind == "Embedding":
                lack = "labels and a --scorer"
            warn(f"the cloud is not measured on task {name}, which lacks {lack}")
            continue
        # The cloud's class numbers are not known, so they are taken to be those of the task's own models.
        names = next(filter(None, (class_names(candidate.model, task) for candidate in serving)), None)
        try:
            with endpoint.client(name) as client:
                cloud = Respondent("the cloud", client.answer, serving[0].adapted(task).inputs, names)
                answers[name] = answer_all(cloud, name, queries, scorers[name], progress)
            accuracy = score(scorers[name], answers[name], dict(enumerate(queries.labels)), "the cloud", name)
        except (InputError, Unsuitable) as error:
            raise InputError(f"the cloud at {endpoint.url}: {error}") from None
        draft.task(name)["cloudAccuracy"] = round(accuracy, 4)
    return answers
