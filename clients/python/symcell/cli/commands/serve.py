"""symcell serve."""

from typing import Any

import click

from symcell.cli.connection import SERVICES, load_services


@click.command()
@click.argument("service", type=click.Choice([*SERVICES, "all"]))
@click.option("--host", help="The address to listen on.  [default: 127.0.0.1]")
@click.option("--port", type=int, metavar="N", help="0 picks a free one.  [default: 50051]")
@click.option("--health-port", type=int, metavar="N", help="Also answer health checks here.")
@click.option("--metrics-port", type=int, metavar="N", help="Serve Prometheus metrics here.")
@click.option("--database", metavar="URL", help="The run store: an SQLite path or a database URL.")
@click.option("--geometry", "geometry_address", metavar="ADDRESS", help="The geometry pool.")
@click.option("--simulation", "simulation_address", metavar="ADDRESS", help="The simulation pool.")
@click.option(
    "--gpu-simulation", "gpu_simulation_address", metavar="ADDRESS", help="A pool for large solves."
)
@click.option("--device", type=click.Choice(["auto", "cpu", "gpu"]), help="Where to compute.")
@click.option("--token", help="Require this bearer token. SYMCELL_TOKEN keeps it out of `ps`.")
@click.option("--tls-cert", metavar="FILE", help="Serve TLS with this PEM certificate.")
@click.option("--tls-key", metavar="FILE", help="That certificate's private key.")
@click.option("--tls-client-ca", metavar="FILE", help="Require client certificates signed by this.")
@click.option("--tls-ca", metavar="FILE", help="Call the pools with TLS, trusting this authority.")
@click.option(
    "--allow-unauthenticated",
    is_flag=True,
    default=None,
    help="Answer anyone, on any address, with neither a token nor client certificates.",
)
@click.option(
    "--encrypted-network",
    is_flag=True,
    default=None,
    help="Let the token leave this machine without TLS: the network encrypts, as a VPN does.",
)
def serve(service: str, **flags: Any) -> None:
    """Serve until SIGTERM or Ctrl-C, then finish the calls in flight.

    With neither a token nor client certificates, it answers only the user who started it.
    Every flag, and every limit, can also be set by a SYMCELL_* environment variable.
    """
    from symcell.serving import server
    from symcell.serving.settings import Settings

    settings = Settings(**{key: value for key, value in flags.items() if value is not None})
    server.serve(load_services(SERVICES if service == "all" else [service]), settings)
