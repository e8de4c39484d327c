"""`--cfg`: printing the settings instead of running."""

from omegaconf import OmegaConf

from foliations.cli.arguments import Command
from foliations.cli.compose import as_yaml, compose, hydra_session, settings_of
from foliations.cli.sweep.combinations import jobs_of


def show_settings(command: Command) -> int:
    """Print what a run would use; for a sweep, one YAML document for each job."""
    documents = []
    with hydra_session(command) as overrides:
        for own in jobs_of(overrides) if command.multirun else [overrides]:
            config = compose(own)
            job = as_yaml(settings_of(config, command)) if command.show != "hydra" else ""
            hydra = OmegaConf.to_yaml(OmegaConf.masked_copy(config, "hydra"))
            documents.append(job if command.show == "job" else job + hydra)
    print("---\n".join(documents), end="")
    return 0
