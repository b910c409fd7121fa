// Draws the figures in the page's theme, and keeps them as large as their places.
const root = document.documentElement;
const requested = new URLSearchParams(location.search).get("theme");
const prefersDark = matchMedia("(prefers-color-scheme: dark)").matches;
root.classList.toggle("dark", requested ? requested === "dark" : prefersDark);

function draw(plot) {
  const source = document.querySelector(`script[data-plot="${plot.id}"]`);
  if (!source) return;
  const { data, layout } = JSON.parse(source.textContent);
  const colour = (name) => getComputedStyle(root).getPropertyValue(name);
  const axis = { automargin: true, gridcolor: colour("--line"), zeroline: false, exponentformat: "e" };
  const themed = {
    margin: { l: 10, r: 24, t: 10, b: 10 },
    ...layout,
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, ...layout.yaxis },
    width: plot.clientWidth,
    height: plot.clientHeight,
    font: { color: colour("--muted"), family: getComputedStyle(plot).fontFamily, size: 12 },
    hoverlabel: { align: "left", bgcolor: colour("--inset"), font: { color: colour("--text") } },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    showlegend: false,
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // A finger must scroll.
    uirevision: "kept", // The zoom outlives a redrawing.
  };
  Plotly.react(plot, data, themed, { displayModeBar: false, showTips: false });
}

const sizes = new ResizeObserver((changes) => changes.forEach(({ target }) => draw(target)));
document.querySelectorAll(".plot").forEach((plot) => sizes.observe(plot));

document.addEventListener("click", async ({ target }) => {
  if (target.id === "theme") {
    root.classList.toggle("dark");
    document.querySelectorAll(".plot").forEach(draw);
  } else if (target.matches(".copy")) {
    // The selection stays, for a browser that keeps the clipboard from this page.
    getSelection().selectAllChildren(target.nextElementSibling);
    await navigator.clipboard.writeText(target.nextElementSibling.textContent);
    target.textContent = "Copied";
    setTimeout(() => (target.textContent = "Copy"), 1500);
  }
});
