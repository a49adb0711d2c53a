use super::{ReadError, read};
use crate::litmus::{Family, LocationId, MemoryModel, Test};
use crate::source::Source;

const LISA: &str = "LISA all
\"A description { with a brace\"
Models=tso,rc
{ x=3; 1:r5=-7; }
 P0                          | P1                       ;
 w[nt] x 1                   | r[acq,cluster] r0 y      ;
 f[]                         | mov r1 r0                ;
 rmw[acqrel] r0 (add r0 2) y | w[rel] z r1              ;
 rmw[rlx] r1 r0 z            | rmw[sc] r2 (cas r5 r0) x ;
scopes: (system (cluster P1) (cluster P0))
locations [z;]
filter (y != 9)
~exists (0:r0=1 /\\ ~(1:r2=3 \\/ [x]=0x10))
";

const X86: &str = "X86 all (alias) \"description\"
Cycle=Rfe Fre
{x = 0; P1:EBX = 2};
 P0           | P1                   ;
 MOV [x],$1   | lock; xadd [x],EBX   ;
 MFENCE       | mov ECX, 5           ;
 MOV EAX,[y]  | lock cmpxchg [y],ECX ;
 SFENCE       | lock dec dword ptr [x] ;
 XCHG EAX,[x] |                      ;
forall (P0:EAX = 1 \\/ 1:ECX=5);
<< show 0 >>
";

const X86_64: &str = "X86_64 all
{ uint64_t x; uint64_t y = 4; uint64_t 1:rax; }
 P0             | P1            ;
 movq $1,(x)    | movl (y),%eax ;
 movq $2,%r8    | movl %eax,(z) ;
 xchgq %r8,(x)  | lock addq $3,(x) ;
exists ([z]=4 /\\ 1:rax=4)
";

const PTX: &str = "PTX all
{ x=0; P0:r1=0; }
 P0@cta 0,gpu 0          | P1@cta 0,gpu 1                   | P2@cta 0,gpu 0 ;
 st.weak x, 1            | ld r2, 6                         | membar.gl ;
 fence.acq_rel.sys       | atom.acq_rel.sys.cas r1, x, 1, r2 | red.sub y, 1 ;
 ld.acquire.cta r1, [y]  | atom.exch.b32 %r3, y, r1         | ;
exists (P0:r1 == P1:r1)
";

fn parse(text: &str) -> Result<Test, ReadError> {
    read(&Source::new("test.litmus", text))
}

fn listing(test: &Test, thread: usize) -> Vec<String> {
    (0..test.threads[thread].len()).map(|instruction| test.display(thread, instruction)).collect()
}

#[test]
fn lisa_is_read() {
    let test = parse(LISA).unwrap();
    assert_eq!(
        listing(&test, 0),
        ["w[nt] x 1", "f[sc,sys]", "rmw[acqrel,sys] r0 (add r0 2) y", "rmw[rlx,sys] r1 r0 z"]
    );
    assert_eq!(listing(&test, 1), ["r[acq,cluster] r0 y", "w[rel,sys] z r0", "rmw[sc,sys] r2 (cas -7 r0) x"]);
    assert_eq!(test.models, Some(vec![MemoryModel::Tso, MemoryModel::Rc]));
    assert_eq!(test.clusters, Some(vec![0, 1]));
    assert_eq!(test.initial, [3, 0, 0]);
    assert_eq!(test.observed(), ["0:r0", "0:r1", "1:r0", "1:r1", "1:r2", "x", "z"]);
    assert_eq!(test.final_locations(), [0, 1, 2].map(LocationId));

    let read = |thread, instruction| (10 * thread + instruction) as i32;
    assert_eq!(test.outcome(read, |location| location.0 as i32), Some(vec![2, 3, 10, 10, 12, 0, 2]));
    assert_eq!(test.outcome(read, |_| 9), None);
    assert!(!test.holds(&[vec![1, 0, 0, 0, 0, 0, 0]].into()));
    assert!(test.holds(&[vec![1, 0, 0, 0, 3, 0, 0], vec![1, 0, 0, 0, 0, 16, 0]].into()));
}

#[test]
fn x86_is_read_in_both_syntaxes() {
    let test = parse(X86).unwrap();
    assert_eq!(listing(&test, 0), ["w[] x 1", "f[sc,sys]", "r[] EAX y", "rmw[] EAX EAX x"]);
    assert_eq!(listing(&test, 1), ["rmw[] EBX (add EBX 2) x", "rmw[] EAX (cas 0 5) y", "rmw[] _ (add _ -1) x"]);
    assert_eq!(test.observed(), ["0:EAX", "1:EAX", "1:EBX"]);
    assert_eq!((&test.models, &test.clusters), (&Some(vec![MemoryModel::Tso; 2]), &None));
    assert!(test.holds(&[vec![0, 0, 0]].into()), "ECX is the constant 5");

    let test = parse(X86_64).unwrap();
    assert_eq!(listing(&test, 0), ["w[] x 1", "rmw[] r8 2 x"]);
    assert_eq!(listing(&test, 1), ["r[] rax y", "w[] z rax", "rmw[] _ (add _ 3) x"]);
    assert_eq!(test.observed(), ["0:r8", "1:rax", "z"]);
    assert_eq!(test.initial, [0, 4, 0]);
}

#[test]
fn ptx_is_read() {
    let test = parse(PTX).unwrap();
    assert_eq!(listing(&test, 0), ["w[] x 1", "f[acqrel,sys]", "r[acq,cta] r1 y"]);
    assert_eq!(listing(&test, 1), ["rmw[acqrel,sys] r1 (cas 1 6) x", "rmw[rlx,cluster] r3 r1 y"]);
    assert_eq!(listing(&test, 2), ["f[sc,cluster]", "rmw[rlx,cluster] _ (add _ -1) y"]);
    assert_eq!((&test.clusters, &test.ctas), (&Some(vec![0, 1, 0]), &Some(vec![0, 1, 0])));
    assert!(test.satisfies(&[4, 4, 0]) && !test.satisfies(&[4, 5, 0]));
}

#[test]
fn layout_and_letter_case_do_not_matter() {
    for text in [LISA, X86, X86_64, PTX] {
        let meaning = |text: &str| {
            let test = parse(text).unwrap_or_else(|error| panic!("{error} in\n{text}"));
            (test.threads, test.initial, test.models, test.clusters, test.filter, test.condition.proposition)
        };
        let changed = [
            text.to_uppercase(),
            text.to_lowercase(),
            text.replace(' ', "\t"),
            text.replace(' ', "\u{a0}").replace("Models=", "Models = "),
            text.replace('\n', " \r\n\r\n"),
            text.replace('\n', " (* a | b ; (* é *) *) // c ; \n"),
            format!("\n(* licence *)\n{}", text.trim_end()),
        ];
        for changed in changed {
            assert_eq!(meaning(&changed), meaning(text));
        }
    }
}

#[test]
fn and_binds_tighter_than_or() {
    let test = parse("LISA t\n{}\nP0;\nr[] r0 x;\nexists 0:r0=1 \\/ 0:r0=2 /\\ false").unwrap();
    assert!(test.satisfies(&[1]) && !test.satisfies(&[2]));
}

/// Applies each edit to the text, and expects a refusal that holds the words and points at the line.
fn assert_refused(unsupported: bool, cases: &[(&str, &str, &str, usize, &str)]) {
    for &(text, old, new, line, words) in cases {
        assert!(text.contains(old), "{old}");
        let error = parse(&text.replacen(old, new, 1)).expect_err(new);
        let message = error.to_string();
        assert_eq!(matches!(error, ReadError::Unsupported(_)), unsupported, "{message}");
        assert!(message.starts_with(&format!("test.litmus:{line}: ")) && message.contains(words), "{message}");
    }
}

#[test]
fn unsupported_features_are_refused_by_name_and_line() {
    assert_refused(
        true,
        &[
            (LISA, "LISA", "AArch64", 1, "`AArch64`"),
            (LISA, "x=3", "x=y", 4, "address of `y`"),
            (LISA, "x=3", "char x=3", 4, "type `char`"),
            (LISA, "x=3", "int x[2]", 4, "offset into `x`"),
            (LISA, "x 1", "x 2147483648", 6, "2147483648"),
            (LISA, "w[nt]", "w[once]", 6, "tag `once`"),
            (LISA, "r0 y ", "r0 r5 ", 6, "register `r5`"),
            (LISA, "f[]", "b[] r0 END", 7, "branch `b`"),
            (LISA, "f[]", "END:", 7, "`END`"),
            (LISA, "mov r1 r0", "mov r1 (add r0 1)", 7, "arithmetic"),
            (LISA, "(add r0 2)", "(xor r0 2)", 8, "`xor`"),
            (LISA, "(add r0 2)", "(add r1 2)", 8, "`add`"),
            (LISA, "y != 9", "y = x", 12, "address of `x`"),
            (LISA, "y != 9", "y = 1 => x = 1", 12, "`=>`"),
            (X86, "Cycle=", "MT=", 2, "`MT`"),
            (X86, "MFENCE", "JNE END", 6, "branch `JNE`"),
            (X86, "MFENCE", "INC [x]", 6, "without `lock`"),
            (X86, "MFENCE", "MOVNTI [x],EAX", 6, "`MOVNTI`"),
            (X86, "MFENCE", "MOV AL,[x]", 6, "`AL`"),
            (X86, "MFENCE", "MOV EAX,[EBX]", 6, "`EBX`"),
            (X86_64, "movq $1", "movb $1", 4, "`movb`"),
            (X86_64, "movq $1", "movl $1", 6, "mixed-size"),
            (X86_64, "$1,(x)", "$1,4(x)", 4, "offset `4`"),
            (PTX, "membar.gl", "bar.cta.sync 0", 4, "barrier `bar.cta.sync`"),
            (PTX, "membar.gl", "fence.proxy.alias", 4, "`fence.proxy.alias`"),
            (PTX, "membar.gl", "fence.sc.cluster", 4, "`fence.sc.cluster`"),
            (PTX, "x=0", "x=0; y @ generic aliases x", 2, "alias `y`"),
        ],
    );
}

#[test]
fn malformed_files_are_refused_by_line() {
    assert_refused(
        false,
        &[
            (LISA, LISA, "", 1, "not a litmus test"),
            (LISA, "LISA all", "LISA", 1, "no name"),
            (LISA, "brace\"", "brace", 2, "never ends"),
            (LISA, "tso,rc", "tso", 3, "2 threads"),
            (LISA, "tso,rc", "tso,arm", 3, "`arm`"),
            (LISA, "x=3", "x=3; x=4", 4, "two initial values"),
            (LISA, "1:r5", "2:r5", 4, "no thread `2`"),
            (LISA, "| P1", "| P2", 5, "`P1`"),
            (LISA, "w[nt]", "w[acq]", 6, "cannot acquire"),
            (LISA, "w[nt]", "w[rlx,rel]", 6, "one order"),
            (LISA, "w[nt]", "w[nt", 6, "`]`"),
            (LISA, "r[acq,cluster] r0 y", "r[] y r0", 6, "a register"),
            (LISA, "r[acq,cluster]", "r[nt]", 6, "only a store"),
            (LISA, "| mov r1 r0", "", 7, "one column"),
            (LISA, "f[]", "f[] |", 7, "one column"),
            (LISA, "f[]", "f[rlx]", 7, "must acquire or release"),
            (LISA, "f[]", "(* f[]", 7, "never ends"),
            (LISA, " (cluster P0)", "", 10, "leaves out P0"),
            (LISA, "(cluster P0)", "(cluster P0 P1)", 10, "twice"),
            (LISA, "(cluster P0)", "(system P0)", 10, "nest"),
            (LISA, "[z;]", "[w;]", 11, "no location `w`"),
            (LISA, "filter", "exists", 13, "already"),
            (LISA, "0x10))", "0x10)", 13, "`)`"),
            (X86_64, "exists ([z]=4 /\\ 1:rax=4)", "", 6, "a condition"),
            (PTX, "ld.acquire.cta", "ld.acquire", 6, "needs a scope"),
        ],
    );
}

#[test]
fn limits_are_exact() {
    let sized = |threads: usize, rows: usize, locations: usize, nesting: usize| {
        let row = |cell: &dyn Fn(usize) -> String| (0..threads).map(cell).collect::<Vec<_>>().join("|") + ";\n";
        let names = row(&|thread| format!("P{thread}"));
        let rows: String = (0..rows).map(|at| row(&|_| format!("w[] x{} 1", at % locations))).collect();
        parse(&format!("LISA t\n{{}}\n{names}{rows}exists {}x0=1{}", "(".repeat(nesting), ")".repeat(nesting)))
    };
    assert!(sized(16, 4, 4, 100).is_ok() && sized(1, 64, 16, 0).is_ok());
    for (past, words) in [
        (sized(17, 1, 1, 0), "16 threads"),
        (sized(1, 65, 1, 0), "64 instructions"),
        (sized(1, 17, 17, 0), "16 locations"),
        (sized(1, 1, 1, 100_000), "100 levels"),
        (sized(1, 1, 1, 600_000), "words and signs"),
    ] {
        assert!(matches!(&past, Err(ReadError::Unsupported(error)) if error.message.contains(words)), "{words}");
    }
}

#[test]
fn damaged_files_are_read_or_refused_with_a_place() {
    let mut random = fastrand::Rng::with_seed(1);
    let samples = [LISA, X86, X86_64, PTX].map(|text| text.chars().collect::<Vec<_>>());
    let (mut accepted, mut refused) = (0, 0);
    for _ in 0..40_000 {
        let mut text = samples[random.usize(..samples.len())].clone();
        for _ in 0..random.usize(1..4) {
            let donor = &samples[random.usize(..samples.len())];
            let (at, from) = (random.usize(..=text.len()), random.usize(..donor.len() - 8));
            let inserted = match random.u8(..8) {
                0 => vec![random.char(..)],
                1 => vec![random.char(' '..='~')],
                _ => donor[from..from + random.usize(..8)].to_vec(),
            };
            let removed = if random.u8(..20) == 0 { text.len() } else { random.usize(..6) };
            text.splice(at..(at + removed).min(text.len()), inserted);
        }
        match parse(&text.iter().collect::<String>()) {
            Ok(test) => {
                let outcome = test.outcome(|_, _| 0, |_| 0);
                assert!(outcome.iter().all(|outcome| outcome.len() == test.observed().len()));
                test.holds(&outcome.into_iter().collect());
                assert!(
                    (0..test.threads.len()).flat_map(|thread| listing(&test, thread)).all(|line| line.contains('['))
                );
                accepted += 1;
            }
            Err(error) => {
                assert!(error.to_string().starts_with("test.litmus:"), "{error}");
                refused += 1;
            }
        }
    }
    assert!(accepted > 100 && refused > 100, "{accepted} accepted, {refused} refused");
}

#[test]
fn every_family_is_read_under_its_own_name() {
    for family in Family::each() {
        assert_eq!(family.test().name, family.name);
        assert!(family.description().len() > 20);
        assert_eq!(Family::select(&family.name.to_lowercase()), Some(&[*family][..]));
    }
    assert_eq!(Family::select("dekker"), Family::select("SB"));
    assert_eq!(Family::select("ALL").map(<[_]>::len), Some(7));
    assert_eq!(Family::select("extended").map(<[_]>::len), Some(11));
    assert_eq!(Family::select("MP+"), None);
}
