(function () {
  const map = JSON.parse(document.getElementById("map-data").textContent);
  const [left, right, bottom, top] = map.box;

  function values(layer) {
    const bytes = Uint8Array.from(atob(layer.values), (c) => c.charCodeAt(0));
    return Array.from(new Float32Array(bytes.buffer), (v) => (Number.isNaN(v) ? null : v));
  }

  function inRows(flat) {
    return map.y.map((_, row) => flat.slice(row * map.x.length, (row + 1) * map.x.length));
  }

  function trace(layer) {
    const z = values(layer);
    const count = layer.classes ? layer.classes.length : 0;
    const colorscale = count
      ? layer.colours.flatMap((colour, k) => [[k / count, colour], [(k + 1) / count, colour]])
      : layer.scale;
    const colorbar = { thickness: 14, len: 0.8, title: { text: layer.label, side: "right" } };
    if (count) Object.assign(colorbar, { tickvals: layer.classes.map((_, k) => k), ticktext: layer.classes });
    const text = z.map((v) => (v === null ? "" : count ? "Stratum " + layer.classes[v] : String(+v.toPrecision(3))));
    const look = { colorscale, colorbar, showscale: count <= 30 };
    const common = { x: map.x, y: map.y, name: layer.label, hoverinfo: "text", showlegend: false };
    const [low, high] = layer.span;
    return map.grid
      ? { ...common, ...look, type: "heatmap", z: inRows(z), text: inRows(text), zmin: low, zmax: high, hoverongaps: false }
      : { ...common, mode: "markers", text, marker: { ...look, color: z, cmin: low, cmax: high, size: 5 } };
  }

  const sites = map.sites.map(({ name, x, y, text, marker, shown }) => (
    { name, x, y, text, marker, mode: "markers", hoverinfo: "text", visible: shown || "legendonly" }
  ));
  const below = bottom - 0.04 * (top - bottom);
  const axis = (name) => ({ title: { text: `${name} (${map.unit})` }, tickformat: "d", showgrid: false, zeroline: false });
  const layout = {
    margin: { l: 70, r: 10, t: 30, b: 45 },
    xaxis: { ...axis("Easting"), range: [left, right] },
    yaxis: { ...axis("Northing"), range: [2 * below - bottom, top], scaleanchor: "x" },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1.06 },
    shapes: [{ type: "line", x0: left, x1: left + map.bar[0], y0: below, y1: below, line: { width: 3 } }],
    annotations: [{ x: left + map.bar[0], y: below, text: map.bar[1], xanchor: "left", showarrow: false }],
    uirevision: "keep the zoom",
  };
  const options = { displaylogo: false, responsive: true, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]] };
  const show = (k) => Plotly.react("map", [trace(map.layers[k]), ...sites], layout, options);
  document.getElementById("layers").addEventListener("change", (event) => show(event.target.value));
  show(0);

  document.getElementById("load-basemap")?.addEventListener("click", (event) => {
    const mean = (key) => map.sites[0][key].reduce((a, b) => a + b) / map.sites[0][key].length;
    const degrees = Math.max(...map.sites[0].lat) - Math.min(...map.sites[0].lat);
    const view = { style: "open-street-map", center: { lon: mean("lon"), lat: mean("lat") }, zoom: Math.min(Math.log2(150 / degrees), 16) };
    const points = map.sites.map(({ name, lon, lat, text }) => ({ type: "scattermap", name, lon, lat, text, marker: { size: 9 } }));
    document.getElementById("basemap").hidden = false;
    event.target.hidden = true;
    Plotly.newPlot("basemap", points, { map: view, margin: { l: 0, r: 0, t: 0, b: 0 } }, { displayModeBar: false });
  });
})();
