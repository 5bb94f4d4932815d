"""Loads Dask's dashboard when someone opens it, since that costs every run over a second."""

from distributed import Scheduler
from tornado import web


def serve_on_demand(scheduler: Scheduler) -> None:
    """Answer at the usual address of a scheduler that was started without its dashboard."""
    site = scheduler.http_application

    class FirstVisit(web.RequestHandler):
        def get(self) -> None:
            from distributed.dashboard.scheduler import connect

            if stand_in in site.applications:
                site.applications.remove(stand_in)
                connect(site, scheduler.http_server, scheduler)
            self.redirect("status")

    stand_in = web.Application([(r"/(?:status)?", FirstVisit)])
    site.add_application(stand_in)
