// The page's link to the server. It holds what the server last said, and sends changes one after another.
const IDLE_MS = 1000, SOLVING_MS = 250;

export class Link {
  constructor(onChange) {
    this.onChange = onChange;
    this.queue = Promise.resolve();
    this.pending = 0;
    this.error = "";
    this.isLost = false;
    this.open("");
  }

  open(id) {
    Object.assign(this, {id, project: null, job: null, live: null, outcome: "", error: ""});
    this.poll();
  }

  async request(path, body) {
    let response;
    try {
      response = await fetch(path, body === undefined ? {} : {method: "POST", body: body instanceof Blob ? body : JSON.stringify(body)});
    } catch {
      throw new Error(body instanceof Blob ? "The files could not be sent. A folder must be packed as a zip file first." : "");
    }
    if (response.status === 403) throw new Error("");
    if (!response.ok) throw Object.assign(new Error((await response.json()).error), {isRefusal: true});
    return response.headers.has("Content-Disposition") ? response.blob() : response.json();
  }

  // Runs a task after those before it. It gives null if the task failed, and the page then shows why.
  attempt(task) {
    this.pending++;
    this.error = "";
    this.onChange();
    return this.queue = this.queue.then(task).catch(error => {
      this.error = error.message;
      this.poll();
      return null;
    }).finally(() => {
      this.pending--;
      this.onChange();
    });
  }

  change(route, body, query = "") {
    const id = this.id;
    return this.attempt(async () => {
      this.take(id, await this.request(`projects/${id}/${route}?revision=${this.project.revision}&${query}`, body));
      if (this.job) this.poll();
      return true;
    });
  }

  do(name, rest) {
    return this.change("do", {do: name, ...rest});
  }

  take(id, {project, job, outcome}) {
    if (id !== this.id) return;
    if (project && project.revision >= (this.project?.revision ?? -1)) this.project = project;
    this.live = job && (job.layer ?? this.live);
    Object.assign(this, {job, outcome});
  }

  async poll() {
    clearTimeout(this.timer);
    const id = this.id, turn = this.turn = Symbol(), summary = () => JSON.stringify([this.project?.revision, this.job?.seconds, this.outcome, this.isLost, this.error]);
    const before = summary();
    try {
      // The answer to a change brings its outcome, so looking meanwhile would only repeat the work.
      if (id && (!this.pending || this.job)) {
        const news = await this.request(`projects/${id}?revision=${this.project?.revision ?? -1}&layer=${this.live?.number ?? -1}`);
        if (turn === this.turn) this.take(id, news);
      } else if (!id) await this.request("start");
      this.isLost = false;
    } catch (error) {
      this.isLost = !error.isRefusal;
      if (error.isRefusal) this.error = error.message;
    }
    if (turn !== this.turn) return;
    this.timer = setTimeout(() => this.poll(), this.job || (id && !this.project && !this.error) ? SOLVING_MS : IDLE_MS);
    if (summary() !== before) this.onChange();
  }
}
