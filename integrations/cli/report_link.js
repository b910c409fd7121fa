// Puts a link to the study's report in the top bar of optuna-dashboard's pages.
const reportLink = document.createElement("a");
reportLink.id = "report-link";
reportLink.textContent = "Report";

function placeReportLink() {
  const studyId = location.pathname.match(/^\/dashboard\/studies\/(\d+)/)?.[1];
  const bar = document.querySelector("header .MuiToolbar-root");
  if (!studyId || !bar) return reportLink.remove();
  const [red] = getComputedStyle(document.body).backgroundColor.match(/\d+/);
  reportLink.href = `/report/${studyId}?theme=${red < 128 ? "dark" : "light"}`;
  if (reportLink.parentNode !== bar) bar.append(reportLink);
}

new MutationObserver(placeReportLink).observe(document.body, { childList: true, subtree: true });
reportLink.addEventListener("click", placeReportLink); // The theme may have changed.
