//! The only assembly: moving between the host's stack and the call's. `r15` is Cranelift's pinned register, and
//! holds the [`Machine`].

use super::{Machine, helpers};
use std::arch::naked_asm;
use std::mem::offset_of;

/// Calls `entry` on the machine's stack, with registers loaded from `passing`, and stores its result there.
/// False if the call ended through [`leave`].
#[unsafe(naked)]
pub unsafe extern "C" fn enter(machine: *const Machine, entry: usize) -> bool {
    naked_asm!(
        ".irp r, rbp, rbx, r12, r13, r14, r15", "push \\r", ".endr",
        "mov r15, rdi",
        "mov rax, rsi",
        "mov [r15 + {host_stack}], rsp",
        "mov rsp, [r15 + {stack_top}]",
        "mov rbx, [r15 + {passing}]",
        "mov rdi, [rbx]",
        "mov rsi, [rbx + 8]",
        "mov rdx, [rbx + 16]",
        "mov rcx, [rbx + 24]",
        "mov r8, [rbx + 32]",
        "mov r9, [rbx + 40]",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7", "movsd xmm\\n, [rbx + 48 + 8 * \\n]", ".endr",
        "xor ebp, ebp",
        "call rax",
        "mov [rbx], rax",
        "movsd [rbx + 48], xmm0",
        "mov eax, 1",
        "mov rsp, [r15 + {host_stack}]",
        ".irp r, r15, r14, r13, r12, rbx, rbp", "pop \\r", ".endr",
        "ret",
        host_stack = const offset_of!(Machine, host_stack),
        stack_top = const offset_of!(Machine, stack_top),
        passing = const offset_of!(Machine, passing),
    )
}

/// Drops every frame of the running call, and returns from [`enter`]. None of them may have a destructor.
#[unsafe(naked)]
pub unsafe extern "C" fn leave(machine: *const Machine) -> ! {
    naked_asm!(
        "xor eax, eax",
        "mov rsp, [rdi + {host_stack}]",
        ".irp r, r15, r14, r13, r12, rbx, rbp", "pop \\r", ".endr",
        "ret",
        host_stack = const offset_of!(Machine, host_stack),
    )
}

/// Goes on at an exception handler. Cranelift assumes that no register but these is kept.
#[unsafe(naked)]
pub unsafe extern "C" fn resume(
    machine: *const Machine,
    exception: u64,
    at: usize,
    frame: usize,
    stack: usize,
) -> ! {
    naked_asm!("mov r15, rdi", "mov rax, rsi", "mov rbp, rcx", "mov rsp, r8", "jmp rdx")
}

/// Wraps a helper of `(machine, link)` so that it keeps every register. A slow path that calls it then
/// costs the fast path no spill.
macro_rules! preserving {
    ($name:ident) => {
        #[unsafe(naked)]
        pub unsafe extern "C" fn $name() {
            naked_asm!(
                "push rbp",
                "mov rbp, rsp",
                ".irp r, rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11", "push \\r", ".endr",
                "sub rsp, 264",
                ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
                "movups [rsp + 16 * \\n], xmm\\n",
                ".endr",
                "mov rsi, rbp",
                "mov rdi, r15",
                "call {helper}",
                ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
                "movups xmm\\n, [rsp + 16 * \\n]",
                ".endr",
                "add rsp, 264",
                ".irp r, r11, r10, r9, r8, rdi, rsi, rdx, rcx, rax", "pop \\r", ".endr",
                "pop rbp",
                "ret",
                helper = sym helpers::$name,
            )
        }
    };
}

preserving!(poll);
preserving!(allocate);
