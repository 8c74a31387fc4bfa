"""The files of `calib forecast`."""

from calib.report.names import with_titles
from calib.report.page import render_page, render_pictures
from calib.report.sections.forecast import ForecastSection
from calib.runtime.progress import stage
from calib.support.types import Record

FORECAST_PAGE = "forecast.html"


@stage("Writing the results")
def forecast_files(results: Record) -> dict[str, bytes]:
    section, titled = ForecastSection(), with_titles(results)
    parts = list(section.overall(titled))
    pictures = [picture for part in parts for picture in part.pictures]
    files, drawn = render_pictures(pictures)
    for name, table in section.exports(results).items():
        files |= table.labelled(results["data"]["simulated"]).as_files(name)
    findings = section.findings(titled, titled["fits"][0])
    return files | {
        FORECAST_PAGE: render_page(FORECAST_PAGE, results=titled, parts=parts, drawn=drawn, findings=findings)
    }
