//! Generated web-server events: JSON objects of about 126 bytes. Shared by tests and benchmarks.

use fastrand::Rng;

const RESOURCES: [&str; 8] = ["users", "orders", "items", "carts", "search", "sessions", "invoices", "reports"];

/// An endless stream of events, the same on every run.
pub fn events() -> impl Iterator<Item = String> {
    let mut rng = Rng::with_seed(1);
    let mut now = 1_700_000_000_000_u64;
    std::iter::repeat_with(move || {
        let rng = &mut rng;
        now += (5.0 * exponential(rng)) as u64;
        let level = by_percent(rng, &[(95, "info"), (4, "warn"), (1, "error")]);
        let host = rng.u32(0..24);
        let method = by_percent(rng, &[(80, "GET"), (14, "POST"), (4, "PUT"), (2, "DELETE")]);
        let (version, resource) = (rng.u32(1..=2), RESOURCES[rng.usize(..RESOURCES.len())]);
        let item = pareto(rng, 0.4) % 100_000;
        let status = by_percent(rng, &[(85, 200), (5, 201), (5, 304), (4, 404), (1, 500)]);
        let ms = (2.5 + 0.9 * normal(rng)).exp();
        let user = pareto(rng, 0.25) % 1_000_000;
        format!(
            "{{\"ts\":{now},\"level\":\"{level}\",\"host\":\"web-{host:02}\",\"method\":\"{method}\",\
             \"path\":\"/api/v{version}/{resource}/{item}\",\"status\":{status},\"ms\":{ms:.1},\"user\":{user}}}"
        )
    })
}

fn by_percent<T: Copy>(rng: &mut Rng, choices: &[(u32, T)]) -> T {
    let mut draw = rng.u32(0..100);
    for &(percent, choice) in choices {
        if draw < percent {
            return choice;
        }
        draw -= percent;
    }
    unreachable!("the shares add up to 100")
}

fn exponential(rng: &mut Rng) -> f64 {
    -(1.0 - rng.f64()).ln()
}

fn pareto(rng: &mut Rng, shape: f64) -> u128 {
    (exponential(rng) / shape).exp() as u128
}

fn normal(rng: &mut Rng) -> f64 {
    (2.0 * exponential(rng)).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}
