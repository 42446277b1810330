// Review flags. The browser keeps the changes made here; beneath them lie those of the run folder's file.
const flags = (() => {
  const key = `comatrack-flags-v${data.flagsVersion}-${data.run}`;
  const none = { flag: "", note: "" };
  let changes = {};
  let problem = "";

  function reload() {
    try {
      changes = JSON.parse(localStorage.getItem(key)) ?? {};
    } catch {
      problem = "This browser keeps nothing: save the flags before you leave. ";
    }
  }

  const of = (id) => changes[id] ?? data.flags[id] ?? none;

  function change(id, fields) {
    if (!problem) reload(); // another tab may have added some
    changes[id] = { ...of(id), ...fields };
    try {
      localStorage.setItem(key, JSON.stringify(changes));
    } catch {
      problem = "This browser keeps nothing: save the flags before you leave. ";
    }
    announce("flags");
  }

  // The twin of tracker.outputs.writers.inert: a spreadsheet must show a note, not run it.
  function cell(text) {
    const inert = /^([\t\r']|\s*[=+\-@])/.test(text) ? `'${text}` : text;
    return `"${inert.replaceAll('"', '""')}"`;
  }

  function save() {
    if (!problem) reload();
    const rows = tracks
      .filter(({ id }) => of(id).flag || of(id).note)
      .map(({ id }) => [id, of(id).flag, cell(of(id).note), data.run, data.flagsVersion].join(","));
    const text = ["track_id,flag,note,run,format_version", ...rows, ""].join("\n");
    download("flags.csv", "text/csv;charset=utf-8", text);
  }

  function status() {
    const count = (flag) => tracks.filter(({ id }) => of(id).flag === flag).length;
    return `${problem}${count("genuine")} genuine, ${count("ambiguous")} ambiguous`;
  }

  reload();
  return { of, change, save, status };
})();
