"""symcell completion."""

import click
from click.shell_completion import BashComplete, FishComplete, ZshComplete

_SHELLS = {shell.name: shell for shell in (BashComplete, ZshComplete, FishComplete)}


@click.command()
@click.argument("shell", type=click.Choice(list(_SHELLS)))
@click.pass_context
def completion(ctx: click.Context, shell: str) -> None:
    """Print the script that completes commands, flags and presets.

    \b
    bash: add to ~/.bashrc   eval "$(symcell completion bash)"
    zsh:  add to ~/.zshrc    eval "$(symcell completion zsh)"
    fish: symcell completion fish > ~/.config/fish/completions/symcell.fish
    """
    print(_SHELLS[shell](ctx.find_root().command, {}, "symcell", "_SYMCELL_COMPLETE").source())
