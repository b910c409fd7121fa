// In the dashboard: fetches the parts that have changed, and keeps the zoom and what is open.
const versions = {};
const notice = document.getElementById("status");

function replace(part, html) {
  const plots = [...part.querySelectorAll(".plot")];
  const opened = [...part.querySelectorAll("details[id][open]")];
  part.innerHTML = html;
  opened.forEach(({ id }) => document.getElementById(id)?.setAttribute("open", ""));
  for (const plot of plots) {
    sizes.unobserve(plot);
    const place = document.getElementById(plot.id);
    if (place) {
      plot.style.cssText = place.style.cssText;
      place.replaceWith(plot);
    } else {
      Plotly.purge(plot);
    }
  }
  part.querySelectorAll(".plot").forEach((plot) => sizes.observe(plot));
}

async function poll() {
  let seconds = 5;
  try {
    const response = await fetch(`${location.pathname}/parts?${new URLSearchParams(versions)}`);
    const { name, parts, is_outdated } = await response.json();
    document.getElementById("name").textContent = name;
    for (const [id, { version, html }] of Object.entries(parts)) {
      versions[id] = version;
      replace(document.getElementById(id), html);
    }
    const isFirst = !document.getElementById("results").children.length;
    if (!response.ok) {
      notice.textContent = "This study no longer exists.";
    } else if (isFirst) {
      notice.textContent = "The report is being prepared. Fitting its models takes some seconds.";
      seconds = 1;
    } else {
      notice.textContent = is_outdated ? "Adding the latest trials…" : "Up to date with the study.";
    }
  } catch {
    notice.textContent = "The dashboard does not answer, so this may be out of date.";
  }
  setTimeout(poll, 1000 * seconds);
}
poll();
