// Draws a page's interactive map with plotly.js. browser_map.py describes the data.
(function () {
  const map = JSON.parse(document.getElementById("map-data").textContent);
  // A layer with more classes than this has no colour bar.
  const MOST_NAMED_CLASSES = 30;

  // Return a layer's values, with null at the empty places.
  function decodeValues(layer) {
    const bytes = Uint8Array.from(atob(layer.values), (character) => character.charCodeAt(0));
    const values = new Float32Array(bytes.buffer);
    return Array.from(values, (value) => (Number.isNaN(value) ? null : value));
  }

  // Cut a list with an element for each pixel into the rows of the image.
  function inRows(pixels) {
    const width = map.x.length;
    return map.y.map((_, row) => pixels.slice(row * width, (row + 1) * width));
  }

  function hoverText(layer, value) {
    if (value === null) return "";
    if (layer.classes) return "Stratum " + layer.classes[value];
    return String(Number(value.toPrecision(3)));
  }

  // Return plotly's settings for a layer's colours: a smooth scale, or a band for each class.
  function colouring(layer) {
    const colorbar = { thickness: 14, len: 0.8, title: { text: layer.label, side: "right" } };
    if (!layer.classes) return { colorscale: layer.scale, colorbar, showscale: true };
    const count = layer.classes.length;
    const band = (colour, k) => [[k / count, colour], [(k + 1) / count, colour]];
    return {
      colorscale: layer.colours.flatMap(band),
      colorbar: { ...colorbar, tickvals: layer.classes.map((_, k) => k), ticktext: layer.classes },
      showscale: count <= MOST_NAMED_CLASSES,
    };
  }

  // Return a layer as a heat map if the frame is a grid, and otherwise as coloured points.
  function layerTrace(layer) {
    const values = decodeValues(layer);
    const text = values.map((value) => hoverText(layer, value));
    const [low, high] = layer.span;
    const common = { x: map.x, y: map.y, name: layer.label, hoverinfo: "text", showlegend: false };
    if (!map.grid) {
      const marker = { ...colouring(layer), color: values, cmin: low, cmax: high, size: 5 };
      return { ...common, mode: "markers", text, marker };
    }
    return {
      ...common,
      ...colouring(layer),
      type: "heatmap",
      z: inRows(values),
      text: inRows(text),
      zmin: low,
      zmax: high,
      hoverongaps: false,
    };
  }

  function sitesTrace({ name, x, y, text, marker, shown }) {
    const visible = shown ? true : "legendonly";
    return { name, x, y, text, marker, visible, mode: "markers", hoverinfo: "text" };
  }

  function axis(name, range) {
    const title = { text: `${name} (${map.unit})` };
    return { title, range, tickformat: "d", showgrid: false, zeroline: false };
  }

  // Return the axes, the legend and the scale bar, which lies midway in a strip below the map.
  function mapLayout() {
    const [left, right, bottom, top] = map.box;
    const [barLength, barLabel] = map.bar;
    const barY = bottom - 0.04 * (top - bottom);
    const barEnd = left + barLength;
    return {
      margin: { l: 70, r: 10, t: 30, b: 45 },
      xaxis: axis("Easting", [left, right]),
      yaxis: { ...axis("Northing", [2 * barY - bottom, top]), scaleanchor: "x" },
      showlegend: true,
      legend: { orientation: "h", x: 0, y: 1.06 },
      shapes: [{ type: "line", x0: left, x1: barEnd, y0: barY, y1: barY, line: { width: 3 } }],
      annotations: [{ x: barEnd, y: barY, text: barLabel, xanchor: "left", showarrow: false }],
      // While this value stays the same, a change of layer keeps the reader's view.
      uirevision: "keep the zoom",
    };
  }

  const siteTraces = map.sites.map(sitesTrace);
  const layout = mapLayout();
  const options = {
    displaylogo: false,
    responsive: true,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]],
  };

  function showLayer(index) {
    Plotly.react("map", [layerTrace(map.layers[index]), ...siteTraces], layout, options);
  }

  function mean(numbers) {
    return numbers.reduce((sum, number) => sum + number) / numbers.length;
  }

  // Show the sites on OpenStreetMap, around the first group. Nothing else uses the network.
  function showBasemap(click) {
    const { lon, lat } = map.sites[0];
    const latitudeSpan = Math.max(...lat) - Math.min(...lat);
    const view = {
      style: "open-street-map",
      center: { lon: mean(lon), lat: mean(lat) },
      // Each level of zoom halves the ground in view.
      zoom: Math.min(Math.log2(150 / latitudeSpan), 16),
    };
    const traces = map.sites.map(({ name, lon, lat, text }) => (
      { type: "scattermap", name, lon, lat, text, marker: { size: 9 } }
    ));
    document.getElementById("basemap").hidden = false;
    click.target.hidden = true;
    const margin = { l: 0, r: 0, t: 0, b: 0 };
    Plotly.newPlot("basemap", traces, { map: view, margin }, { displayModeBar: false });
  }

  const layerButtons = document.getElementById("layers");
  layerButtons.addEventListener("change", (change) => showLayer(change.target.value));
  document.getElementById("load-basemap")?.addEventListener("click", showBasemap);
  showLayer(0);
})();
