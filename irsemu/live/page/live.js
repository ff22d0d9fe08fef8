// The connection, the controls, and the playing of each block as it arrives.
import * as draw from "./draw.js";
import { $, element } from "./draw.js";

// The overhead is a small part of a block, so the page lingers on it: these shares of the time.
const PHASES = [["sounding", 0.3], ["feedback", 0.35], ["final", 0.05], ["data", 0.1]];
const RULES = {
  rvq: "draws a new random codebook", ra: "steps at random from the chosen codeword",
  direction: "moves each codeword as the frame says", fixed: "keeps its codebook",
  write: "takes its codewords from the frame",
};
const NAMES = { effective: "the scheme", genie: "genie", plate: "plate" };
const NO_FRAME = { sent: "", arrived: "", fields: [], lost: false };
const form = $("controls");
let socket, state, playing;

function send(command) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(command));
}

function connect() {
  socket = new WebSocket(`ws://${location.host}/link`);
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.rejected) return showProblem({ text: message.rejected });
    const earlier = state;
    state = message;
    showState(earlier);
  };
  socket.onclose = () => {
    $("status").textContent = "irsemu has stopped, or cannot be reached. Trying again…";
    state = playing = undefined;
    setTimeout(connect, 1000);
  };
}

function showProblem(problem) {
  $("problem").hidden = !problem;
  const rule = problem?.rule ? ["Stopped by the rule ", element("b", "", problem.rule), ": "] : [];
  $("problem").replaceChildren(...rule, problem?.text ?? "");
}

function showControls(earlier) {
  $("settings").hidden = !state.schemes.length;
  if (!earlier) {
    form.scheme.replaceChildren(...state.schemes.map((name) => new Option(name)));
    form.scenario.replaceChildren(...state.scenarios.map((name) => new Option(name)));
    form.elements.size.max = state.most_codewords;
  }
  // What a viewer is typing is left alone.
  for (const [name, value] of Object.entries(state.settings)) {
    if (value !== earlier?.settings[name]) form.elements[name].value = value;
  }
  $("pause").textContent = state.paused ? "Resume" : "Pause";
  $("step").disabled = state.status === "ended";
}

function showState(earlier) {
  const { link, block, status, paused, problem } = state;
  const isReplay = !state.schemes.length;
  showControls(earlier);
  showProblem(problem);
  const words = { starting: "Starting…", ended: problem ? "Stopped" : "The trace has ended" };
  const what = block && isReplay ? ` · ${link.scheme || `a scheme of the rule "${link.rule}"`}, M = ${link.size}` : "";
  // Pictures count blocks from 1, as reports do.
  const where = block ? `${what} · episode ${link.episode}, block ${block.block + 1}` : "";
  $("status").textContent = (words[status] ?? (paused ? "Paused" : isReplay ? "Replaying" : "Running")) + where;
  $("panels").hidden = $("about").hidden = !block;
  $("notes").replaceChildren(...(link?.notes ?? []).map((note) => element("p", "", `Note: ${note}.`)));
  if (!block) playing = undefined;
  else if (state.serial !== playing?.serial) begin();
}

function begin() {
  const { link, block, history } = state;
  const { sounded_us, delivered_us, overhead_us, frame } = block;
  const spans = [["feedback", delivered_us - sounded_us], ["final", overhead_us - delivered_us]];
  const soundings = Array(link.soundings).fill(["sounding", sounded_us / link.soundings]);
  draw.timeline("whole", [["sounding", sounded_us], ...spans, ["data", link.coherence_us - overhead_us]]);
  draw.timeline("overhead", [...soundings, ...spans]);
  $("block-end").textContent = draw.duration(link.coherence_us);
  const share = ((100 * overhead_us) / link.coherence_us).toFixed(1);
  $("overhead-end").textContent = `${draw.duration(overhead_us)}, ${share}%`;
  draw.bars("codewords", block.measured_mbps, Math.max(1e-9, ...block.measured_mbps, ...history.map((row) => row.genie ?? 0)));
  $("codewords-hint").textContent = block.held
    ? `Nothing is measured in this block. These are from block ${block.block + 1 - (block.block % link.every_blocks)}.`
    : frame.chosen < 0 ? "Codeword 0 is the last block's data codeword. The others are probes."
    : "The base station measures every codeword, and chooses the dark one, m*.";
  const { columns, rows, across, bands } = link.surface;
  $("surface-hint").textContent = `${columns} × ${rows} meta-atoms${link.panels > 1 ? ` on each of ${link.panels} panels, drawn upwards,` : ""} in ${across * bands} groups. `
    + `After each ${link.every_blocks > 1 ? "frame" : "block"} the board ${RULES[link.rule]}.`;
  $("rates-hint").textContent = !link.is_built_in
    ? `The channel is ${link.is_measured ? "measured" : "its server's own"}, so there is no plate or genie to compare with.`
    : "The plate is a sheet of metal in the surface's place. The genie knows the channel and has no overhead.";
  const slowed = Math.round((1e6 * state.block_s) / link.coherence_us).toLocaleString("en");
  $("about").textContent = `The channel is ${link.is_measured ? "measured" : "emulated"}, with seed ${link.seed}. `
    + `Board: ${link.board}. A block lasts ${slowed} times as long as it would, and is drawn once it has run. `
    + (link.lanes > 1 ? `This is the first of ${link.lanes} episodes that ran side by side. ` : "")
    + "One episode is no result: use irsemu compare for means and intervals.";
  playing = { serial: state.serial, began: performance.now(), cells: draw.frame(block.held ? NO_FRAME : frame) };
  play();
}

// Returns the phase that the playing has reached, and how far into it, from 0 to 1.
function position() {
  let left = (performance.now() - playing.began) / (1000 * state.block_s);
  if (state.block.held || matchMedia("(prefers-reduced-motion: reduce)").matches) left = 1;
  for (const [phase, share] of PHASES) {
    if (left < share) return [phase, left / share];
    left -= share;
  }
  return ["data", 1];
}

function play() {
  if (!playing) return;
  const { link, block } = state;
  const [phase, part] = position();
  const marks = [0, block.sounded_us, block.delivered_us, block.overhead_us, link.coherence_us];
  const index = PHASES.findIndex(([name]) => name === phase);
  const now_us = marks[index] + (marks[index + 1] - marks[index]) * part;
  $("whole").lastChild.style.left = `${(100 * now_us) / link.coherence_us}%`;
  $("overhead").lastChild.style.left = `${100 * Math.min(1, now_us / (block.overhead_us || 1))}%`;
  const isData = phase === "data";
  $("phase").textContent = isData && block.missed ? "missed: a node was late"
    : block.held ? "held: data throughout" : phase.replace("final", "reconfiguration");

  const sounded = phase === "sounding" ? Math.floor(part * link.size) : link.size - 1;
  const holding = !isData ? `codeword ${sounded}` : `the data's codeword${block.saw_board ? "" : ", as the base station expects it"}`;
  if (holding !== playing.holding) {
    draw.surface({ ...link.surface, rows: link.surface.rows * link.panels }, isData ? block.applied : block.sounded[sounded]);
    $("on-surface").textContent = playing.holding = holding;
  }
  [...$("codewords").children].forEach((bar, codeword) => {
    bar.className = codeword > sounded ? "waiting" : index > 0 && codeword === block.frame.chosen ? "chosen" : "";
  });
  showBits(Math.floor(block.frame.sent.length * (phase === "feedback" ? part : Math.min(index, 1))));
  if (isData !== playing.isData) showHistory(state.history.slice(0, isData ? undefined : -1));
  playing.isData = isData;
}

function showBits(crossed) {
  if (crossed === playing.crossed) return;
  playing.crossed = crossed;
  if (state.block.held) {
    $("frame-title").textContent = "none";
    $("frame-hint").textContent = `The surface holds its codeword. One block in ${state.link.every_blocks} has a frame.`;
    return;
  }
  const { sent, arrived, lost } = state.block.frame;
  const bits = lost ? sent : arrived;
  playing.cells.slice(0, crossed).forEach((cell, place) => {
    cell.textContent = bits[place];
    cell.className = `crossed ${bits[place] === "1" ? "one" : ""} ${bits[place] === sent[place] ? "" : "flipped"}`;
  });
  const flipped = [...bits.slice(0, crossed)].filter((bit, place) => bit !== sent[place]).length;
  const fate = lost ? ", and the frame is lost" : flipped ? `, ${flipped} flipped (black)` : "";
  $("frame-title").textContent = `${crossed} of ${sent.length} bits sent${fate}`;
  $("frame-hint").textContent = !sent ? "With one codeword there is nothing to send."
    : "All that the board hears from the base station in this block."
      + (playing.cells.length < sent.length ? ` The first ${playing.cells.length} bits are drawn.` : "")
      + (state.block.saw_board ? "" : " What reached the board was not recorded.");
}

function showUsers(history) {
  const count = state.block.rates.users.length;
  $("users-panel").hidden = !count;
  const rates = history.at(-1)?.users ?? Array(count).fill(0);
  draw.bars("users", rates, Math.max(1e-9, ...history.flatMap((row) => row.users)));
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const totals = rates.map((_, user) => sum(history.map((row) => row.users[user])));
  const fairness = sum(totals) ** 2 / (count * sum(totals.map((total) => total ** 2)));
  $("users-hint").textContent = "All other rates on this page are the users' weighted sum."
    + (fairness ? ` Over the blocks shown, Jain's fairness is ${fairness.toFixed(2)}; 1 is an equal share.` : "");
}

function showHistory(history) {
  showUsers(history);
  const keys = Object.keys(NAMES).filter((key) => key in state.block.rates);
  draw.chart("rates", history, keys.toReversed(), 1e-3);
  draw.chart("drift", history, ["drift_pf"], 0.1);
  $("means").replaceChildren(...keys.map((key) => {
    const mean = history.reduce((sum, row) => sum + row[key], 0) / history.length;
    return element("span", key, NAMES[key] + (history.length ? `: mean ${draw.rate(mean)}` : ""));
  }));
}

$("pause").onclick = () => send({ do: state?.paused ? "resume" : "pause" });
$("step").onclick = () => send({ do: "step" });
$("restart").onclick = () => send({ do: "restart" });
form.onsubmit = (event) => event.preventDefault();
form.onchange = ({ target }) => {
  if (!target.reportValidity()) return;
  send({ do: "restart", settings: { [target.name]: target.type === "number" ? target.valueAsNumber : target.value } });
};
addEventListener("resize", () => playing && (playing.isData = undefined));
setInterval(play, 40);
connect();
